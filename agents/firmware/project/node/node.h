/* Written by freshslot firmware. Run that again rather than edit. */
#ifndef NODE_H
#define NODE_H

#include <freshslot.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Yours, in sensor.c or, to use Arduino's libraries, in sensor.cpp. */
int read_sensor(uint8_t *sample, uint8_t room);

void run_node(void);

#ifdef __cplusplus
}
#endif

#endif
