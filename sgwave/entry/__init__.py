"""The calls that users make. Each checks its arguments, and hands `pricing` a request and the engines."""
