"""The processes of `cesim serve`: the embedded Redis, the API and the workers."""
