"""Filling gaps from donors: by predictive mean matching, or by distance."""
