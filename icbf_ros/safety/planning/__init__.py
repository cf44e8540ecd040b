"""Proposals for the next motion. The kernel trusts none of them."""
