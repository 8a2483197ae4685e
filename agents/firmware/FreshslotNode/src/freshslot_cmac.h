/* AES-CMAC (RFC 4493) with AES-128 (FIPS 197). */
#ifndef FRESHSLOT_CMAC_H
#define FRESHSLOT_CMAC_H

#include <stdint.h>

#define FRESHSLOT_BLOCK_BYTES 16

/* The code of `body` followed by `context`. The key and the code are a block each. */
void freshslot_cmac(const uint8_t *key, const uint8_t *body, uint8_t body_length,
                    const uint8_t *context, uint8_t context_length, uint8_t *code);

#endif
