"""The controller's whole logic. In this layer and below, nothing waits or reads a clock."""
