"""Training of the shipped networks. Neither the plugin nor its tests import this."""
