"""The browser page: static files with no build step, and the routes that serve them."""
