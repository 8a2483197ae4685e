/* Messages on stdin and stdout, between a harness and its test: a tag, a length byte and a body. */
#ifndef MESSAGES_H
#define MESSAGES_H

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static FILE *out;

/* simavr prints to stdout, so that goes to stderr and the messages get a copy. */
static void open_messages(void)
{
    out = fdopen(dup(STDOUT_FILENO), "w");
    dup2(STDERR_FILENO, STDOUT_FILENO);
}

static void put(uint8_t tag, const void *body, uint8_t length)
{
    fputc(tag, out);
    fputc(length, out);
    fwrite(body, 1, length, out);
}

static uint8_t get_byte(void)
{
    fflush(out);
    int byte = getchar();
    if (byte == EOF)
        exit(0);
    return byte;
}

/* Returns the tag. `body` needs room for 255 bytes. */
static uint8_t get(uint8_t *body, uint8_t *length)
{
    uint8_t tag = get_byte();
    *length = get_byte();
    for (uint8_t index = 0; index < *length; index++)
        body[index] = get_byte();
    return tag;
}

#endif
