"""`app`: a page on the user's own computer. The server keeps jobs as folders, and worker processes do all the work."""
