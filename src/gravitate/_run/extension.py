"""Carry a finished run on under a longer budget."""

import numpy as np

from gravitate._run.ledger import Ledger
from gravitate._run.run import Run


def carry_on(run: Run) -> None:
    """Fit a restored run to this call's `max_evals`, which may differ from that of its file."""
    ledger = run.ledger
    if ledger.spent >= run.stopping.allowance:
        return
    if ledger.batch is None:
        _reopen(ledger)
    if ledger.batch is not None:
        run.fit(ledger.batch)
    run.pilot.plan_again(ledger)


def _reopen(ledger: Ledger) -> None:
    """Take the last batch out of the counts again, as the method has yet to see its values."""
    ledger.best.stderr = ledger.ended = ledger.slopes = None
    if (batch := ledger.last) is not None:
        ledger.nfev -= len(batch.values)
        ledger.nfail -= int(np.isnan(batch.values).sum())
        ledger.proposed -= batch.proposed - batch.skipped
        ledger.nit -= 1
        ledger.batch, ledger.last = batch, None
