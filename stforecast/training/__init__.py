"""The skorch net, window batches, losses and callbacks. Nothing here is public."""
