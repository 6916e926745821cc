/*
 * A chat in one `poll` loop: lines from standard input go to a channel, and the channel's events
 * go to standard output. It ends when the input does.
 *
 *     cc chat.c -o chat $(pkg-config --cflags --libs tersecast)
 *     ./chat helm '#bridge' 'interface = "eth0"'
 */

#define _POSIX_C_SOURCE 200809L

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <tersecast.h>

enum {
    /* A longer line is sent in pieces of this size. */
    LINE_BYTES = 65536,
    /* The most events in one turn of the loop, so that a busy channel cannot starve the input. */
    EVENTS_PER_TURN = 256,
    /* How soon to try again when the send queue is full. */
    RETRY_MS = 20,
    /* How long the last lines have to be confirmed. */
    CLOSE_MS = 10000,
    EXIT_MISUSE = 2
};

/* What has been read from standard input, and not yet sent. */
struct input {
    char bytes[LINE_BYTES];
    size_t length;
    bool has_ended;
    /* Whether a line is waiting for room in the send queue. */
    bool is_blocked;
};

/* Reports a failure, and returns whether the call succeeded. */
static bool succeeded(tersecast_status_t status)
{
    if (status != TERSECAST_OK) {
        fprintf(stderr, "chat: %s\n", tersecast_last_error());
    }
    return status == TERSECAST_OK;
}

/* Returns the length of the UTF-8 character at `text` if a terminal would obey it, or else 0. */
static size_t control_length(const unsigned char *text)
{
    if (text[0] < 0x20 || text[0] == 0x7f) {
        return 1;
    }
    /* The C1 controls, U+0080 to U+009F. */
    if (text[0] == 0xc2 && text[1] <= 0x9f) {
        return 2;
    }
    /* The line separators and what reverses text: U+2028 to U+202E, and U+2066 to U+2069. */
    if (text[0] == 0xe2 && text[1] == 0x80 && text[2] >= 0xa8 && text[2] <= 0xae) {
        return 3;
    }
    if (text[0] == 0xe2 && text[1] == 0x81 && text[2] >= 0xa6 && text[2] <= 0xa9) {
        return 3;
    }
    return 0;
}

/* Prints UTF-8 from the network, so that it can neither drive the terminal nor forge a line. */
static void print_text(FILE *stream, const char *text)
{
    const unsigned char *next = (const unsigned char *)text;
    while (*next != '\0') {
        size_t length = control_length(next);
        if (length == 0) {
            fputc(*next++, stream);
        }
        for (; length > 0; length--) {
            fprintf(stream, "\\x%02x", (unsigned)*next++);
        }
    }
}

static void print_member(const char *before, const tersecast_event_t *event, const char *after)
{
    fputs(before, stdout);
    print_text(stdout, tersecast_member_name(tersecast_event_member(event)));
    fputs(after, stdout);
}

static void print_message(const tersecast_event_t *event)
{
    const char *key = tersecast_event_key(event, NULL);
    const char *text = tersecast_event_text(event);

    print_member("<", event, "> ");
    if (key != NULL) {
        print_text(stdout, key);
        fputs(" = ", stdout);
    }
    if (text != NULL) {
        print_text(stdout, text);
    } else {
        size_t length = 0;
        tersecast_event_payload(event, &length);
        printf("(%zu bytes that are not text)", length);
    }
    putchar('\n');
}

static void print_event(const tersecast_event_t *event)
{
    switch (tersecast_event_kind(event)) {
    case TERSECAST_EVENT_MESSAGE:
        print_message(event);
        break;
    case TERSECAST_EVENT_DIRECT:
        fputs("(to you) ", stdout);
        print_message(event);
        break;
    case TERSECAST_EVENT_JOINED:
        print_member("* ", event, " is here\n");
        break;
    case TERSECAST_EVENT_LEFT:
        print_member("* ", event, " has gone\n");
        break;
    case TERSECAST_EVENT_GAP:
        printf("* %" PRIu64, tersecast_event_count(event));
        print_member(" from ", event, " are missing\n");
        break;
    case TERSECAST_EVENT_LAGGED:
        printf("* %" PRIu64 " events were missed\n", tersecast_event_count(event));
        break;
    case TERSECAST_EVENT_NOTICE:
        fputs("chat: ", stderr);
        print_text(stderr, tersecast_event_text(event));
        fputc('\n', stderr);
        break;
    default:
        /* A later library may have kinds that this program has never heard of. */
        break;
    }
}

/* Prints some of the waiting events. If any are left, the descriptor stays readable. */
static bool print_events(const tersecast_channel_t *channel)
{
    for (int count = 0; count < EVENTS_PER_TURN; count++) {
        tersecast_event_t *event = NULL;
        tersecast_status_t status = tersecast_channel_recv(channel, 0, &event);
        if (status == TERSECAST_ERROR_TIMEOUT) {
            break;
        }
        if (!succeeded(status)) {
            return false;
        }
        print_event(event);
        tersecast_event_free(event);
    }

    if (fflush(stdout) != 0) {
        perror("chat: standard output");
        return false;
    }
    return true;
}

static bool read_input(struct input *input)
{
    ssize_t count = read(STDIN_FILENO, input->bytes + input->length, LINE_BYTES - input->length);
    if (count >= 0) {
        input->length += (size_t)count;
        input->has_ended = count == 0;
    } else if (errno != EINTR && errno != EAGAIN) {
        perror("chat: standard input");
        return false;
    }
    return true;
}

/* Sends the whole lines in `input`, for as long as the send queue has room. It never blocks. */
static bool send_lines(const tersecast_channel_t *channel, struct input *input)
{
    size_t sent = 0;
    input->is_blocked = false;
    while (sent < input->length) {
        const char *line = input->bytes + sent;
        size_t rest = input->length - sent;
        const char *end = memchr(line, '\n', rest);
        if (end == NULL && rest < LINE_BYTES && !input->has_ended) {
            break;
        }

        size_t length = end != NULL ? (size_t)(end - line) : rest;
        tersecast_status_t status = tersecast_channel_send(channel, line, length, 0, NULL);
        if (status == TERSECAST_ERROR_FULL) {
            input->is_blocked = true;
            break;
        }
        if (!succeeded(status)) {
            return false;
        }
        sent += end != NULL ? length + 1 : length;
    }

    input->length -= sent;
    memmove(input->bytes, input->bytes + sent, input->length);
    return true;
}

/* Runs the loop until all of the input has been sent. */
static bool chat(const tersecast_channel_t *channel)
{
    static struct input input;
    tersecast_fd_t events_fd = -1;
    if (!succeeded(tersecast_channel_fd(channel, &events_fd))) {
        return false;
    }

    while (!input.has_ended || input.length > 0) {
        /* While the send queue is full, leave the input unread. `poll` skips a negative fd. */
        struct pollfd fds[] = {
            {.fd = events_fd, .events = POLLIN},
            {.fd = input.is_blocked ? -1 : STDIN_FILENO, .events = POLLIN},
        };
        if (poll(fds, 2, input.is_blocked ? RETRY_MS : -1) < 0 && errno != EINTR) {
            perror("chat: poll");
            return false;
        }

        if (fds[0].revents != 0 && !print_events(channel)) {
            return false;
        }
        if (fds[1].revents != 0 && !read_input(&input)) {
            return false;
        }
        if (!send_lines(channel, &input)) {
            return false;
        }
    }
    return true;
}

/* The name is set apart from the TOML text, so that it needs no quoting. */
static bool start(const char *name, const char *settings, tersecast_node_t **node)
{
    tersecast_builder_t *builder = NULL;
    bool is_started = succeeded(tersecast_builder_new(&builder)) &&
                      succeeded(tersecast_builder_config_text(builder, settings)) &&
                      succeeded(tersecast_builder_set(builder, "name", name)) &&
                      succeeded(tersecast_builder_start(builder, node));
    tersecast_builder_free(builder);
    return is_started;
}

int main(int argc, char **argv)
{
    if (argc < 3 || argc > 4) {
        fputs("usage: chat NAME CHANNEL [SETTINGS_AS_TOML]\n", stderr);
        return EXIT_MISUSE;
    }

    tersecast_node_t *node = NULL;
    tersecast_channel_t *channel = NULL;
    bool is_done =
        start(argv[1], argc == 4 ? argv[3] : "", &node) &&
        succeeded(tersecast_node_join(node, argv[2], TERSECAST_JOIN_HISTORY, &channel)) &&
        chat(channel) && succeeded(tersecast_node_close(node, CLOSE_MS));

    tersecast_channel_free(channel);
    tersecast_node_free(node);
    return is_done ? EXIT_SUCCESS : EXIT_FAILURE;
}
