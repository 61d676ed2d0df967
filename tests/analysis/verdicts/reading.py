"""Short ways to read a verdict."""


def having(verdict, status):
    return {check.measure for check in verdict.checks if check.status == status}


def row(verdict, measure):
    return next(check for check in verdict.checks if check.measure == measure)


def causes(verdict):
    return [diagnosis.cause for diagnosis in verdict.diagnoses]


def message(verdict, cause):
    return next(each.message for each in verdict.diagnoses if each.cause == cause)
