/* A Modbus device on libmodbus, so that the gateway is tested against a stack that shares no code with its own.
 *
 *     libmodbus_server tcp PORT UNIT WRITES_FILE
 *     libmodbus_server rtu SERIAL_PATH UNIT WRITES_FILE
 *
 * It prints "ready", then answers each line of its input with one line, and ends when its input does:
 *
 *     set TABLE ADDRESS WORD...
 *     get TABLE ADDRESS COUNT
 *     get_float TABLE ADDRESS ORDER
 *
 * Each write request is appended to WRITES_FILE before it is answered, so that a kill loses none.
 */
#include <errno.h>
#include <modbus/modbus.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { ADDRESSES = 65536 };

static modbus_t *bus;
static modbus_mapping_t *memory;
static FILE *writes;
static int unit;

static void fail(const char *what) {
    fprintf(stderr, "%s: %s\n", what, modbus_strerror(errno));
    exit(1);
}

static int word_at(const uint8_t *bytes) { return bytes[0] << 8 | bytes[1]; }

static void record_write(const uint8_t *pdu) {
    int function = pdu[0];
    if (function != 5 && function != 6 && function != 15 && function != 16 && function != 22 && function != 23) return;
    const uint8_t *fields = pdu + (function == 23 ? 5 : 1); /* 23 names what it reads first */
    int count = word_at(fields + 2);
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    fprintf(writes, "%lld.%09ld %d %d", (long long)now.tv_sec, now.tv_nsec, function, word_at(fields));
    if (function == 5) fprintf(writes, " %d", word_at(fields + 2) != 0);
    else if (function == 6) fprintf(writes, " %d", word_at(fields + 2));
    else if (function == 22) fprintf(writes, " %d %d", word_at(fields + 2), word_at(fields + 4));
    else if (function == 15)
        for (int i = 0; i < count && i / 8 < fields[4]; i++) fprintf(writes, " %d", fields[5 + i / 8] >> i % 8 & 1);
    else
        for (int i = 0; i < count && i < fields[4] / 2; i++) fprintf(writes, " %d", word_at(fields + 5 + 2 * i));
    fputc('\n', writes);
    fflush(writes);
}

/* Returns the request's length: 0 for another unit's on a serial line, and -1 for a broken one. */
static int serve_request(void) {
    uint8_t request[MODBUS_MAX_ADU_LENGTH];
    int length = modbus_receive(bus, request), header = modbus_get_header_length(bus);
    if (length > 0 && request[header - 1] == unit) {
        record_write(request + header);
        modbus_reply(bus, request, length, memory);
    }
    return length;
}

static void serve_serial_line(void) {
    int length = serve_request();
    /* libmodbus takes the frame after another unit's request for its answer. Let it wait that out now. */
    if (length == 0) serve_request();
    if (length < 0 && errno == ECONNRESET) fail("the serial line");
    if (length < 0) modbus_flush(bus);
}

static const char *next_word(void) { return strtok(NULL, " \n"); }

static float float_in(const uint16_t *words, const char *order) {
    if (!strcmp(order, "abcd")) return modbus_get_float_abcd(words);
    if (!strcmp(order, "cdab")) return modbus_get_float_cdab(words);
    return !strcmp(order, "badc") ? modbus_get_float_badc(words) : modbus_get_float_dcba(words);
}

static void obey(char *line) {
    const char *verb = strtok(line, " "), *table = next_word(), *word;
    int address = atoi(next_word());
    uint16_t *registers = !strcmp(table, "holding") ? memory->tab_registers
                          : !strcmp(table, "input") ? memory->tab_input_registers
                                                    : NULL;
    uint8_t *bits = !strcmp(table, "coil") ? memory->tab_bits : memory->tab_input_bits;
    if (!strcmp(verb, "set")) {
        for (; (word = next_word()); address++) {
            if (registers) registers[address] = atoi(word);
            else bits[address] = atoi(word);
        }
    } else if (!strcmp(verb, "get")) {
        for (int end = address + atoi(next_word()); address < end; address++)
            printf("%d ", registers ? registers[address] : bits[address]);
    } else {
        printf("%.17g", float_in(registers + address, next_word()));
    }
    putchar('\n');
    fflush(stdout);
}

static void serve(int listener, int serial_line) {
    char *line = NULL;
    size_t size = 0;
    fd_set watched;
    FD_ZERO(&watched);
    FD_SET(STDIN_FILENO, &watched);
    FD_SET(listener >= 0 ? listener : serial_line, &watched);
    for (;;) {
        fd_set ready = watched;
        if (select(FD_SETSIZE, &ready, NULL, NULL, NULL) < 0) fail("select");
        for (int fd = 0; fd < FD_SETSIZE; fd++) {
            if (!FD_ISSET(fd, &ready)) continue;
            if (fd == STDIN_FILENO) {
                if (getline(&line, &size, stdin) < 0) return;
                obey(line);
            } else if (fd == serial_line) {
                serve_serial_line();
            } else if (fd == listener) {
                int client = accept(listener, NULL, NULL);
                if (client >= FD_SETSIZE) close(client);
                else if (client >= 0) FD_SET(client, &watched);
            } else {
                modbus_set_socket(bus, fd);
                if (serve_request() >= 0) continue;
                close(fd);
                FD_CLR(fd, &watched);
            }
        }
    }
}

int main(int count, char **arguments) {
    if (count != 5) {
        fputs("usage: libmodbus_server tcp|rtu PORT|SERIAL_PATH UNIT WRITES_FILE\n", stderr);
        return 2;
    }
    int tcp = !strcmp(arguments[1], "tcp"), listener = -1;
    unit = atoi(arguments[3]);
    signal(SIGPIPE, SIG_IGN);
    if (!(writes = fopen(arguments[4], "a"))) fail(arguments[4]);
    if (!(memory = modbus_mapping_new(ADDRESSES, ADDRESSES, ADDRESSES, ADDRESSES))) fail("memory");
    bus = tcp ? modbus_new_tcp("127.0.0.1", atoi(arguments[2])) : modbus_new_rtu(arguments[2], 19200, 'N', 8, 1);
    if (!bus) fail(arguments[2]);
    modbus_set_response_timeout(bus, 0, 20000); /* also how long it sleeps before it refuses a bad request */
    if (tcp) {
        if ((listener = modbus_tcp_listen(bus, 64)) < 0) fail("listen");
    } else {
        if (modbus_set_slave(bus, unit) < 0 || modbus_connect(bus) < 0) fail(arguments[2]);
        modbus_flush(bus); /* a device that was off has not heard what was sent meanwhile */
    }
    puts("ready");
    fflush(stdout);
    serve(listener, tcp ? -1 : modbus_get_socket(bus));
    return 0;
}
