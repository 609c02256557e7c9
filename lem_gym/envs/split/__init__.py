"""The option `workers`: one batch, stepped in parts by threads or processes.

Start with `batch.py`. `parts.py` has what each worker does.
"""
