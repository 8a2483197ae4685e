/* The packets of the air protocol, and their tags. Numbers go high byte first. */
#ifndef FRESHSLOT_PACKETS_H
#define FRESHSLOT_PACKETS_H

#include <stdbool.h>
#include <stdint.h>

enum { KIND_JOIN = 0x10, KIND_WELCOME, KIND_POLL, KIND_POLL_WITH_MORE, KIND_ANSWER };

/* Where each field starts. The kind is byte 0, and a tag ends each packet. */
enum { JOIN_ID = 1, JOIN_NONCE = 5, JOIN_TAG = 13 };
enum {
    WELCOME_SHORT_ID = 1,
    WELCOME_ADDRESS = 3,
    WELCOME_RUN = 5,
    WELCOME_SLOT = 9,
    WELCOME_OFFSET_MS = 13,
    WELCOME_SLOT_MS = 17,
    WELCOME_ANSWERS_MS = 21,
    WELCOME_STEP_MS = 23,
    WELCOME_ACKNOWLEDGEMENT_MS = 25,
    WELCOME_PATIENCE = 27,
    WELCOME_TAG = 28
};
enum { POLL_SLOT = 1, POLL_OFFSET_MS = 3, POLL_CHALLENGE = 5, POLL_ORDERS = 7 };
enum { ORDER_VALUE = 2, ORDER_BYTES = 4 };
enum { ANSWER_CHANNEL = 1, ANSWER_AGE = 2, ANSWER_SAMPLE = 4 };
enum { TAG_BYTES = 4, NONCE_BYTES = 8, POLL_CONTEXT_BYTES = 8, ANSWER_CONTEXT_BYTES = 10 };

/* In an order's value. */
#define GRANT 0x8000u
#define ACKNOWLEDGED 0x4000u
#define MAX_SLEEP_SLOTS 0x3FFFu
#define DISMISS 0xFFFFu

#define MAX_SLEEP_MS (UINT32_C(1) << 26)
#define NO_READING_CODE 0xFFFFu

uint16_t freshslot_get16(const uint8_t *bytes);
uint32_t freshslot_get32(const uint8_t *bytes);
void freshslot_put16(uint8_t *bytes, uint16_t value);
void freshslot_put32(uint8_t *bytes, uint32_t value);

/* A reading's age in 5 bits of exponent and 11 of mantissa, rounded up. */
uint16_t freshslot_pack_age(uint32_t age_ms);

/* Appends the tag to the `length` bytes of `packet`, and returns the new length. */
uint8_t freshslot_add_tag(uint8_t *packet, uint8_t length, const uint8_t *key,
                          const uint8_t *context, uint8_t context_length);

/* Takes the same time wherever the tag differs. */
bool freshslot_is_authentic(const uint8_t *packet, uint8_t length, const uint8_t *key,
                            const uint8_t *context, uint8_t context_length);

#endif
