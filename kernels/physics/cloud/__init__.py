"""Where a cloud's liquid and ice lie, and which phase to expect: what the infrared methods share."""
