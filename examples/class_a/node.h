void node_start(void);

/* Call this once a slot, and sleep in between. */
void node_run_slot(void);

/* Yours: read the sensor and send one confirmed uplink, with the stack's own retries off.
 * Returns METER_DELIVERED if it was acknowledged, METER_LOST if it was not, and METER_NOT_SENT if
 * the stack held it back, as for its duty cycle. */
unsigned char send_confirmed_uplink(void);
