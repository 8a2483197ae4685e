/* A node that no gateway can poll runs its own table. See docs/nodes.md. */
#include "node.h"

#include "meter.h"

static meter_state state;
static uint32_t slot;

void node_start(void)
{
    meter_init(&state);
}

void node_run_slot(void)
{
    uint8_t outcome = METER_NOT_SENT;
    if (meter_decide(&state, meter_word(slot++))[0] != METER_NOBODY)
        outcome = send_confirmed_uplink();
    meter_settle(&state, &outcome, NULL);
}
