"""The forward models. They know no method and no solver."""
