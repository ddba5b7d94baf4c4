"""What the driver and the emulator share to use asyncua from ordinary code."""

import asyncio
import logging


def new_loop() -> asyncio.AbstractEventLoop:
    """It runs only within its owner's calls. asyncua's log is off: we report each fault, and it may hold a password."""
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
    loop = asyncio.new_event_loop()
    loop.set_exception_handler(lambda loop, context: None)  # a background task's failure shows in the next request
    return loop


def close_loop(loop: asyncio.AbstractEventLoop) -> None:
    tasks = asyncio.all_tasks(loop)
    for task in tasks:
        task.cancel()
    loop.run_until_complete(asyncio.wait(tasks, timeout=1.0) if tasks else asyncio.sleep(0))
    loop.close()
