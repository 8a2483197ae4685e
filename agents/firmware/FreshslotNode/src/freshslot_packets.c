#include "freshslot_packets.h"

#include "freshslot_cmac.h"

#define MANTISSA_BITS 11

uint16_t freshslot_get16(const uint8_t *bytes)
{
    return (uint16_t)((unsigned)bytes[0] << 8 | bytes[1]);
}

uint32_t freshslot_get32(const uint8_t *bytes)
{
    return (uint32_t)freshslot_get16(bytes) << 16 | freshslot_get16(bytes + 2);
}

void freshslot_put16(uint8_t *bytes, uint16_t value)
{
    bytes[0] = (uint8_t)(value >> 8);
    bytes[1] = (uint8_t)value;
}

void freshslot_put32(uint8_t *bytes, uint32_t value)
{
    freshslot_put16(bytes, (uint16_t)(value >> 16));
    freshslot_put16(bytes + 2, (uint16_t)value);
}

uint16_t freshslot_pack_age(uint32_t age_ms)
{
    unsigned exponent = 0;
    for (; age_ms >> MANTISSA_BITS; exponent++)
        age_ms = (age_ms >> 1) + (age_ms & 1);
    return (uint16_t)(exponent << MANTISSA_BITS | age_ms);
}

uint8_t freshslot_add_tag(uint8_t *packet, uint8_t length, const uint8_t *key,
                          const uint8_t *context, uint8_t context_length)
{
    uint8_t code[FRESHSLOT_BLOCK_BYTES];
    freshslot_cmac(key, packet, length, context, context_length, code);
    for (uint8_t index = 0; index < TAG_BYTES; index++)
        packet[length++] = code[index];
    return length;
}

bool freshslot_is_authentic(const uint8_t *packet, uint8_t length, const uint8_t *key,
                            const uint8_t *context, uint8_t context_length)
{
    const uint8_t body_length = (uint8_t)(length - TAG_BYTES);
    uint8_t code[FRESHSLOT_BLOCK_BYTES], difference = 0;
    freshslot_cmac(key, packet, body_length, context, context_length, code);
    for (uint8_t index = 0; index < TAG_BYTES; index++)
        difference |= code[index] ^ packet[body_length + index];
    return difference == 0;
}
