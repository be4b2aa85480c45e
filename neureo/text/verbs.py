"""The VP rule: verb, subject, object."""

from neureo.text.draft import Draft

_NEGATIONS = frozenset({"not", "n't", "n’t", "never"})
_RELATIVE_PRONOUNS = frozenset({"that", "which", "who", "what", "whoever", "whatever"})
_OBJECT_PRONOUNS = frozenset(
    "me you him her it us them myself yourself himself herself itself ourselves yourselves themselves".split()  # noqa: SIM905
)
# After these a verb is a participle, even in a tree that has no Penn tags or features to say so.
_PARTICIPLE_AUXILIARIES = frozenset(
    "be am is are was were been being 'm 're have has had having 've".split()  # noqa: SIM905
)


def front_verbs(draft: Draft) -> None:
    """A finite verb moves to just before its subject, with its auxiliaries, negation and object pronouns."""
    tree = draft.tree
    for verb in range(len(tree.words)):
        subjects = [word for word in tree.dependents(verb, "nsubj") if word < verb]
        if subjects and _is_finite(draft, verb) and not _must_follow(draft, verb, subjects[-1]):
            first_of_subject = draft.in_order(tree.descendants(subjects[-1]))[0]
            draft.move(draft.in_order(_verb_group(draft, verb)), first_of_subject, after=False)


def _is_finite(draft: Draft, verb: int) -> bool:
    """Whether the verb, or its auxiliary, is finite, and the verb is no participle."""
    tree = draft.tree
    auxiliaries = tree.dependents(verb, "aux")
    if not draft.has_tag(verb, "VERB", "VB", "VBD", "VBP", "VBZ") or tree.dependents(verb, "cop"):
        return False
    if draft.has_tag(verb, "VBN", "VBG") or draft.has_feature(verb, "VerbForm=Part", "VerbForm=Ger"):
        return False
    if any(
        tree.relations[word] == "aux:pass" or draft.spelling(word) in _PARTICIPLE_AUXILIARIES for word in auxiliaries
    ):
        return False
    is_infinitive = draft.has_feature(verb, "VerbForm=Inf") and not auxiliaries
    return not is_infinitive and "to" not in map(draft.spelling, tree.dependents(verb, "mark"))


def _must_follow(draft: Draft, verb: int, subject: int) -> bool:
    """After "that" Arabic too puts the subject first. A relative pronoun is no subject of the verb's own."""
    tree = draft.tree
    openers = tree.descendants(*tree.dependents(verb, "mark"))
    is_relative = tree.relation(verb) == "acl" or tree.relations[verb].endswith(":relcl")
    if is_relative:
        openers += [word for word in tree.children[verb] if word < subject]
    return "that" in map(draft.spelling, openers) or (is_relative and draft.spelling(subject) in _RELATIVE_PRONOUNS)


def _verb_group(draft: Draft, verb: int) -> list[int]:
    tree = draft.tree
    group = [verb, *tree.dependents(verb, "aux")]
    group += [
        word for head in group for word in tree.dependents(head, "advmod", "neg") if draft.spelling(word) in _NEGATIONS
    ]
    objects = [word for word in tree.dependents(verb, "obj", "iobj") if word > verb and not tree.children[word]]
    return group + [word for word in objects if draft.spelling(word) in _OBJECT_PRONOUNS]
