"""Programs that only pass messages from `sensors` to `rul`. Arguments: faust|quix BROKERS PREFIX FOLDER."""

import sys


def run_faust(brokers: str, prefix: str, folder: str) -> None:
    """Stock settings, so at least once and with no state."""
    import faust

    app = faust.App(
        prefix,
        broker=f"kafka://{brokers}",
        key_serializer="raw",
        value_serializer="raw",
        web_enabled=False,
        datadir=folder,
    )
    output = app.topic(f"{prefix}.rul")

    @app.agent(app.topic(f"{prefix}.sensors"))
    async def pass_through(stream):
        async for key, value in stream.items():
            await output.send(key=key, value=value)

    faust.Worker(app, loglevel="warning").execute_from_commandline()


def run_quix(brokers: str, prefix: str, folder: str) -> None:
    """Exactly once, with a count of each unit's messages as its state."""
    from quixstreams import Application

    def count(value, state):
        state.set("count", state.get("count", 0) + 1)

    app = Application(
        brokers,
        consumer_group=prefix,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        state_dir=folder,
    )
    app.dataframe(app.topic(f"{prefix}.sensors")).update(count, stateful=True).to_topic(app.topic(f"{prefix}.rul"))
    app.run()


if __name__ == "__main__":
    {"faust": run_faust, "quix": run_quix}[sys.argv[1]](*sys.argv[2:])
