"""What fields live on."""
