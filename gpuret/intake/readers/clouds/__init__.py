"""Readers of lidars and radars, and of the cloud products that are made from them."""
