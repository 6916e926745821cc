/* The other transports' side of the comparison: peer udp|lcm|zeromq ROLE ADDRESS FILE COUNT. See run.py. */
#include <arpa/inet.h>
#include <lcm/lcm.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>
#include <zmq.h>

#define BUFFER_BYTES (4 << 20)
#define PATIENCE_MS 2000

/* Each direction has a port of its own, so that nobody hears itself. */
struct transport {
    const char *name;
    void (*open)(const char *address, int out_port, int in_port);
    void (*send)(const char *message, size_t length);
    /* Leaves the message in `inbox` and gives its length, or -1 if none came. */
    long (*receive)(void);
};

static char inbox[65536];

static void need(int holds, const char *what) {
    if (!holds) {
        perror(what);
        exit(1);
    }
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static int udp_socket;
static struct sockaddr_in udp_group;

static void udp_open(const char *address, int out_port, int in_port) {
    struct ip_mreq membership = {{inet_addr("239.255.9.1")}, {inet_addr(address)}};
    struct timeval patience = {PATIENCE_MS / 1000, 0};
    int bytes = BUFFER_BYTES;
    udp_group = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(in_port), .sin_addr = membership.imr_multiaddr};
    udp_socket = socket(AF_INET, SOCK_DGRAM, 0);
    need(!bind(udp_socket, (struct sockaddr *)&udp_group, sizeof udp_group), "bind");
    need(!setsockopt(udp_socket, IPPROTO_IP, IP_ADD_MEMBERSHIP, &membership, sizeof membership), "join");
    setsockopt(udp_socket, SOL_SOCKET, SO_RCVBUF, &bytes, sizeof bytes);
    setsockopt(udp_socket, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    udp_group.sin_port = htons(out_port);
}

static void udp_send(const char *message, size_t length) {
    sendto(udp_socket, message, length, 0, (struct sockaddr *)&udp_group, sizeof udp_group);
}

static long udp_receive(void) { return recv(udp_socket, inbox, sizeof inbox, 0); }

static lcm_t *lcm_out, *lcm_in;
static long lcm_length;

static void lcm_take(const lcm_recv_buf_t *message, const char *channel, void *user) {
    (void)channel, (void)user;
    memcpy(inbox, message->data, lcm_length = message->data_size);
}

static void lcm_open(const char *address, int out_port, int in_port) {
    char url[100];
    (void)address;
    snprintf(url, sizeof url, "udpm://239.255.9.1:%d?ttl=1", out_port);
    need(!!(lcm_out = lcm_create(url)), url);
    snprintf(url, sizeof url, "udpm://239.255.9.1:%d?ttl=1&recv_buf_size=%d", in_port, BUFFER_BYTES);
    need(!!(lcm_in = lcm_create(url)), url);
    lcm_subscription_set_queue_capacity(lcm_subscribe(lcm_in, "b", lcm_take, NULL), 100000);
}

static void lcm_send(const char *message, size_t length) { lcm_publish(lcm_out, "b", message, length); }

static long lcm_receive(void) { return lcm_handle_timeout(lcm_in, PATIENCE_MS) > 0 ? lcm_length : -1; }

static void *zeromq_out, *zeromq_in;

static void *zeromq_socket(void *context, int kind, const char *address, int port) {
    /* 2 Gbit/s, half a second kept for repair, and a sender that waits rather than drops. */
    const int options[][2] = {{ZMQ_RATE, 2000000}, {ZMQ_RECOVERY_IVL, 500}, {ZMQ_RCVBUF, BUFFER_BYTES}, {ZMQ_SNDHWM, 10000},
                              {ZMQ_RCVHWM, 0},     {ZMQ_RCVTIMEO, PATIENCE_MS}, {ZMQ_XPUB_NODROP, 1}};
    void *socket = zmq_socket(context, kind);
    char url[100];
    for (size_t index = 0; index < sizeof options / sizeof *options; index++)
        zmq_setsockopt(socket, options[index][0], &options[index][1], sizeof(int));
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "", 0);
    snprintf(url, sizeof url, "epgm://%s;239.255.9.1:%d", address, port);
    need(!zmq_connect(socket, url), url);
    return socket;
}

static void zeromq_open(const char *address, int out_port, int in_port) {
    void *context = zmq_ctx_new();
    zeromq_out = zeromq_socket(context, ZMQ_PUB, address, out_port);
    zeromq_in = zeromq_socket(context, ZMQ_SUB, address, in_port);
}

static void zeromq_send(const char *message, size_t length) { zmq_send(zeromq_out, message, length, 0); }

static long zeromq_receive(void) { return zmq_recv(zeromq_in, inbox, sizeof inbox, 0); }

static const struct transport transports[] = {
    {"udp", udp_open, udp_send, udp_receive},
    {"lcm", lcm_open, lcm_send, lcm_receive},
    {"zeromq", zeromq_open, zeromq_send, zeromq_receive},
};

/* Gives how many lines it read. */
static long read_lines(const char *path, char ***lines) {
    FILE *file = fopen(path, "r");
    long count = 0;
    need(!!file, path);
    while (fgets(inbox, sizeof inbox, file)) {
        need(!!(*lines = realloc(*lines, (count + 1) * sizeof **lines)), "memory");
        (*lines)[count++] = strndup(inbox, strcspn(inbox, "\n"));
    }
    fclose(file);
    return count;
}

static void receive_all(const struct transport *transport, long wanted) {
    long count = 0;
    double first = 0, last = 0;
    while (count < wanted && (transport->receive() >= 0 || (!count && transport->receive() >= 0))) {
        if (count++ == 0) first = now();
        if (count % 256 == 0) last = now();
    }
    printf("%ld %f\n", count, last - first);
}

int main(int argc, char **argv) {
    const struct transport *transport = NULL;
    char **lines = NULL;
    for (size_t index = 0; argc == 6 && index < sizeof transports / sizeof *transports; index++)
        if (!strcmp(argv[1], transports[index].name)) transport = &transports[index];
    need(!!transport, "usage: peer udp|lcm|zeromq ROLE ADDRESS FILE COUNT");
    const char *role = argv[2];
    long known = read_lines(argv[4], &lines), count = atol(argv[5]);
    int is_ping = !strcmp(role, "ping"), leads = is_ping || !strcmp(role, "send");
    need(known > 0, "no messages");
    transport->open(argv[3], 7001 + leads, 7002 - leads);

    if (leads) sleep(1);
    for (long index = 0; leads && index < count; index++) {
        double began = is_ping ? now() : 0;
        transport->send(lines[index % known], strlen(lines[index % known]));
        if (is_ping && transport->receive() >= 0) printf("%.9f ", now() - began);
    }
    if (is_ping) puts("");
    if (!strcmp(role, "receive")) receive_all(transport, count);
    while (!strcmp(role, "pong")) {
        long length = transport->receive();
        if (length >= 0) transport->send(inbox, length);
    }
    fflush(stdout);
    pause();
}
