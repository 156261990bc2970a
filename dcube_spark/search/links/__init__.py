"""Leads from what actors share, and from transfers between them."""
