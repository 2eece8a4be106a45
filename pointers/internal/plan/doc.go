// Package plan decides what should happen to arcs. It does no I/O: package pointers gathers
// the facts, and carries out the decisions.
//
// [NextStep] is an arc leader's routine decision: to split, to add or remove a member, to
// transfer its leadership or to hand the arc over. [Remedies] is the decision of michord forget,
// for arcs that have lost their quorum for good.
package plan
