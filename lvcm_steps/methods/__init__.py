"""The estimators, each behind the protocol in `protocol.py`."""
