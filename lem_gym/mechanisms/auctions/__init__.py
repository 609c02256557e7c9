"""Auctions of limit orders: a price and a signed quantity each.

Start with `call_auction.py`, which clears all orders at once, or `order_book.py`, which matches them as they
come.
"""
