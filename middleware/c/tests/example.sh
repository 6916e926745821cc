#!/bin/sh
# Has two builds of examples/c/chat.c talk over multicast on loopback. It writes to the current folder.
#
#   example.sh CHAT CHAT
set -eu

# The group is this process's own, and the queue is so small that the sender must wait for room.
settings="group = '239.202.$(($$ / 256 % 256)).$(($$ % 256)):29998'
queue_bytes = 200"

# Waits for a line to appear in a file. The limit only keeps a broken build from hanging.
wait_for_line() {
    tries=0
    until grep -qxF "$2" "$1"; do
        tries=$((tries + 1))
        [ $tries -lt 600 ] || { echo "$1 lacks the line: $2" >&2 && exit 1; }
        sleep 0.1
    done
}

# If this script fails, the end of their input stops both programs.
mkfifo helm.in watch.in
"$1" helm '#bridge' "$settings" >helm.out <helm.in &
helm=$!
"$2" watch '#bridge' "$settings" >watch.out <watch.in &
watch=$!
exec 3>helm.in 4>watch.in
wait_for_line helm.out '* watch is here'
wait_for_line watch.out '* helm is here'

echo 'Aye' >&4
wait_for_line helm.out '<watch> Aye'

{
    seq 300
    printf 'clear \033[2J, C1 \302\233, reversed \342\200\256, Sk\303\245ne\n\377\377\n\nno line end'
} >&3
exec 3>&-
wait "$helm"
wait_for_line watch.out '* helm has gone'
exec 4>&-
wait "$watch"

{
    echo '* helm is here'
    seq 300 | sed 's/^/<helm> /'
    printf '%s\303\245ne\n' '<helm> clear \x1b[2J, C1 \xc2\x9b, reversed \xe2\x80\xae, Sk'
    printf '%s\n' '<helm> (2 bytes that are not text)' '<helm> ' '<helm> no line end' '* helm has gone'
} | diff - watch.out

if "$1" helm '#bridge' 'speed = 3' </dev/null 2>refusal; then
    echo 'an unknown setting was accepted' >&2
    exit 1
fi
grep -q 'speed' refusal
echo 'the example passed'
