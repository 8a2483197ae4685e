/* Plays a script to an exported table and writes its answers. script.py has the other end. */
#include "cell.h"

#if defined __AVR__
#include <avr/io.h>
#define INPUT GPIOR0
#define OUTPUT GPIOR1
#define MARK GPIOR2
#elif defined __thumb__ && !__STDC_HOSTED__
#define INPUT (*(volatile uint8_t *)0x40000000)
#define OUTPUT (*(volatile uint8_t *)0x40000001)
#define MARK (*(volatile uint8_t *)0x40000002)
#endif

#ifdef MARK
static uint8_t get(void) { return INPUT; }
static void put(uint8_t byte) { OUTPUT = byte; }
#define mark(part) (MARK = (part))
#else
#include <stdio.h>
static uint8_t get(void) { return (uint8_t)getchar(); }
static void put(uint8_t byte) { putchar(byte); }
#define mark(part) ((void)0)
#endif

/* Simulators measure from a mark to the next. */
enum { UNTIMED, DECIDING, SETTLING, FINISHED };

static cell_state cell;

static uint32_t get_number(void)
{
    uint32_t number = 0;
    for (unsigned shift = 0; shift < 32; shift += 8)
        number |= (uint32_t)get() << shift;
    return number;
}

static void put_number(uint32_t number)
{
    for (unsigned shift = 0; shift < 32; shift += 8)
        put((uint8_t)(number >> shift));
}

static void decide(void)
{
    uint32_t word = get_number();
    mark(DECIDING);
    const cell_source *owners = cell_decide(&cell, word);
    mark(UNTIMED);
    for (size_t channel = 0; channel < CELL_CHANNELS; channel++)
        put_number((uint32_t)owners[channel]);
}

static void settle(bool counted)
{
    static uint8_t outcomes[CELL_CHANNELS], emissions[CELL_CHANNELS];
    for (size_t channel = 0; channel < CELL_CHANNELS; channel++)
        outcomes[channel] = get();
    for (size_t channel = 0; counted && channel < CELL_CHANNELS; channel++)
        emissions[channel] = get();
    mark(SETTLING);
    cell_settle(&cell, outcomes, counted ? emissions : NULL);
    mark(UNTIMED);
}

static bool obey(uint8_t order)
{
    size_t source;
    switch (order) {
    case 'd':
        decide();
        return true;
    case 's':
    case 'c':
        settle(order == 'c');
        return true;
    case 'k':
        cell_skip(&cell, get_number());
        return true;
    case 'l':
        source = (size_t)get_number();
        put_number(cell_deliver_late(&cell, source, get_number()));
        return true;
    case 'w':
        cell_wake(&cell, (size_t)get_number());
        return true;
    case 'r':
        put_number(cell_word(get_number()));
        return true;
    case 'a':
        for (source = 0; source < CELL_SOURCES; source++) {
            put_number(cell.age[source]);
            put_number(cell_link_failed(&cell, source));
        }
        return true;
    case 'm':
        source = (size_t)get_number();
        for (size_t byte = source, end = source + (size_t)get_number(); byte < end; byte++)
            put(((const uint8_t *)&cell)[byte]);
        return true;
    default:
        return false;
    }
}

int main(void)
{
    /* cell_init may not count on memory that starts as zeros. */
    for (size_t byte = 0; byte < sizeof cell; byte++)
        ((volatile uint8_t *)&cell)[byte] = 0x5A;
    cell_init(&cell);
    while (obey(get()))
        ;
    mark(FINISHED);
    return 0;
}
