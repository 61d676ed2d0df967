"""Each paper's numbered results, and what became of them. Each page ends with its list."""

TESTED, IMPLEMENTED, LEFT_OUT = "tested", "implemented", "left out"
PROOF_STEP = "A step in a proof, with nothing to compute."

NUMBERED_RESULTS = {
    "barbu_limnios": [
        ("Lemmas 1 and 2", IMPLEMENTED, "The solver's recursion in discrete time rests on both."),
        ("Proposition 1", IMPLEMENTED, "`transition_function`."),
        ("Propositions 2 and 3", IMPLEMENTED, "`reliability` and `availability`."),
        ("Proposition 4", IMPLEMENTED, "`mttf` and `mttr`."),
        ("Remark 1", TESTED, "By a counterexample."),
        ("Lemma 3", LEFT_OUT, PROOF_STEP),
        ("Theorem 1", IMPLEMENTED, "The estimator `empirical`."),
        ("Theorem 2", TESTED, "The limit, and the variance of equations 23 to 25."),
        ("Theorem 3", TESTED, "The limit, and the variance of equations 28 and 29."),
        ("Theorem 4", TESTED, "The limit, and the variance of equation 30."),
        (
            "Equations 22 and 27",
            IMPLEMENTED,
            "With the convolution inverse, which both omit, and the whole kernel in 27.",
        ),
        ("Equation 31", TESTED, "Its coverage at every k from 1 to 100."),
    ],
    "ouhbi": [
        ("Proposition 1", TESTED, "It is `smsim.RecursiveEstimator`."),
        ("Remark 1", TESTED, "The limit of the estimate of p, and the stopping rule."),
        ("Theorem 1", IMPLEMENTED, "`operational_time`."),
        ("Theorems 2 and 3", TESTED, "In both readings of the example, with the printed variance."),
    ],
    "hamlat": [
        ("Lemma 1", LEFT_OUT, PROOF_STEP),
        ("Theorem 1", TESTED, "With rewards other than 0 and 1."),
        ("Theorem 2", TESTED, "With rewards other than 0 and 1."),
        ("Corollary 1", TESTED, "Theorem 1 for the operational time."),
        ("Corollary 2", TESTED, "Theorem 2 for the operational time, and the interval from it."),
    ],
    "leboukh": [
        (
            "Theorem 1.1.1, propositions 1.1.1 and 1.2.1, example 1.3.2, theorem 2.1.1",
            IMPLEMENTED,
            "Markov models as semi-Markov ones: `Model.from_transition_matrix` and "
            "`Model.from_generator`.",
        ),
        ("Example 1.1.1", IMPLEMENTED, "Figure 1.1."),
        ("Proposition 1.3.1, lemma 1.1", LEFT_OUT, "Background, with nothing to compute."),
        ("Propositions 1.3.2 and 1.3.3", IMPLEMENTED, "`renewal_pmf` and `transition_function`."),
        ("Example 1.3.1", TESTED, "With sojourn laws of our own."),
        ("Example 1.3.3", LEFT_OUT, "It illustrates a definition, and states no result."),
        ("Propositions 1.3.4 and 1.3.5", IMPLEMENTED, "`mean_recurrence` and `stationary`."),
        ("Proposition 1.4.1", IMPLEMENTED, "The estimator `empirical`."),
        ("Lemmas 1.4.1 to 1.4.3", LEFT_OUT, "Steps in proofs, with nothing to compute."),
        ("Theorems 1.4.1 to 1.4.4", TESTED, "Both parts of each, with the printed variances."),
        ("Propositions 2.1.1, 2.1.2 and 2.1.4", IMPLEMENTED, "The model, and `smsim.simulate`."),
        ("Proposition 2.1.3", LEFT_OUT, "Every model that smsim accepts is regular."),
        ("Theorems 2.2.1, 2.2.2 and 2.2.4", LEFT_OUT, "General theorems, quoted for the proofs."),
        ("Theorem 2.2.3", TESTED, "For a reward on each jump plus a rate in each state."),
        ("Theorem 2.2.5", TESTED, "On the discrete model."),
        (
            "Theorems 2.2.6 and 2.2.8",
            IMPLEMENTED,
            "They are theorems 3 and 5 of Limnios, and are tested on "
            "[that page](../limnios/README.md).",
        ),
        ("Lemmas 2.1 to 2.3", LEFT_OUT, "Steps in proofs, with nothing to compute."),
        ("Theorem 2.2.7", TESTED, "Both parts, with the printed variance."),
        ("Example 3.1.1", TESTED, "Figures 3.1 and 3.2."),
        ("Theorem 3.1.1", TESTED, "It is `reward_cdf` with `by_state=True`."),
        ("Proposition 3.1.1", TESTED, "It is `reward_cdf`."),
        ("Theorem 3.1.2", TESTED, "It is `smsim.RewardLimit`."),
        ("Example 3.1.2", TESTED, "Figure 3.3."),
        ("Remark 3.1.1", LEFT_OUT, "It states no result."),
        ("Proposition 3.2.1", IMPLEMENTED, "`reliability`."),
        ("Theorem 3.2.1", TESTED, "The limit, and the printed variance."),
        ("Theorems 3.3.1 and 3.3.2", TESTED, "The limit, and the printed variance."),
    ],
    "limnios": [
        ("Theorem 1", LEFT_OUT, "Every model that smsim accepts is finite, and so regular."),
        (
            "Theorem 2",
            IMPLEMENTED,
            "`smsim.solve_renewal` solves the equation. The limit is computed only for the "
            "transition function.",
        ),
        ("Proposition 1", IMPLEMENTED, "`transition_function` and `stationary`."),
        ("Theorem 3", TESTED, "The limit at fixed times, and the printed variance."),
        ("Theorem 4", TESTED, "Both parts, with the printed variance."),
        ("Theorem 5", TESTED, "The limit at fixed times, and the printed variance."),
        ("Table 1", TESTED, "All seven measures."),
        ("Theorem 6", TESTED, "The limit at fixed times, and the printed variance."),
        ("Section 5", TESTED, "Filtering, forecasting, EM and stochastic EM."),
    ],
}
