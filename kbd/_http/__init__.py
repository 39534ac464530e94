"""The protocol as JSON over HTTP. The daemon and the console each put their own backend behind it."""
