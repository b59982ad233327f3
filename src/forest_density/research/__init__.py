"""Reruns the paper and compares methods. The rest of the package never imports this."""
