"""Compiled kernels. They are private: use them through the modules that wrap them."""
