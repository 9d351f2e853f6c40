"""The profile method: temperature and water vapour as modes, with the cloud."""
