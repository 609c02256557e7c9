"""Who trades in the auctions: homes, their tariffs, and the energy manager that runs their batteries.

Start with `community.py`.
"""
