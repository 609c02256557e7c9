"""The two auctions among homes with PV and batteries, after Guerrero, Chapman and Verbič.

Each period a home has a surplus or a need, which it trades with neighbours or leaves to its retailer. Start
with `market.py`, the day that both share. `call_auction.py` and `cda.py` then say how quotes become trades.
"""
