"""Speed, measured side by side with peers. `make bench` runs it all."""
