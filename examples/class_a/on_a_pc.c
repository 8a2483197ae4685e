/* Runs node.c with a stand-in for the LoRaWAN stack, and measures the age at the server. */
#include <stdio.h>
#include <stdlib.h>

#include "meter.h"
#include "node.h"

#define SLOTS 1000000L
#define UPLINK_SUCCESS 0.8
#define ACKNOWLEDGEMENT_SUCCESS 0.9

static long uplinks, age = 1;

static bool happens(double chance)
{
    return rand() < chance * RAND_MAX;
}

unsigned char send_confirmed_uplink(void)
{
    uplinks++;
    if (!happens(UPLINK_SUCCESS))
        return METER_LOST;
    age = 0;
    return happens(ACKNOWLEDGEMENT_SUCCESS) ? METER_DELIVERED : METER_LOST;
}

int main(void)
{
    double total_age = 0;
    node_start();
    for (long slot = 0; slot < SLOTS; slot++, age++) {
        total_age += (double)age;
        node_run_slot();
    }
    printf("mean age %.2f slots, %.4f uplinks a slot\n", total_age / SLOTS,
           (double)uplinks / SLOTS);
    return 0;
}
