from lem_gym.training.cli import main

if __name__ == "__main__":
    main()
