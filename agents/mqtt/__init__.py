"""MQTT at both ends: readings from a broker into an agent, and the feed out to one."""
