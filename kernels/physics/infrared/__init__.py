"""The infrared radiance below a layered cloud, with its Jacobian."""
