"""A replicated dictionary. Run it on several hosts, and type lines of KEY=VALUE into any."""

import json
import sys
import threading

import xamp

GROUP = "dictionary"


def send_input(client: xamp.Client) -> None:
    for line in sys.stdin:
        key, _, value = line.strip().partition("=")
        try:
            client.send(GROUP, json.dumps([key, value]).encode())
        except xamp.Refused as refusal:
            print(f"{key}: {refusal}", file=sys.stderr)


def main() -> None:
    store: dict[str, str] = {}
    with xamp.Client() as client:
        client.join(GROUP, state="keep")
        threading.Thread(target=send_input, args=[client], daemon=True).start()
        for event in client:
            if isinstance(event, xamp.Message):
                key, value = json.loads(event.payload)
                store[key] = value
                print(store, flush=True)
            elif isinstance(event, xamp.Snapshot):
                # The copy is taken here. It is encoded bit by bit, while messages go on.
                items = list(store.items())
                client.give(event, (json.dumps(item).encode() + b"\n" for item in items))
            elif isinstance(event, xamp.State):
                with event.file as lines:
                    store = dict(json.loads(line) for line in lines)
                print(store, flush=True)
            elif isinstance(event, xamp.Removed):
                sys.exit(f"removed: {event.reason}")


if __name__ == "__main__":
    try:
        main()
    except xamp.Error as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass
