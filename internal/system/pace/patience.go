package pace

import "context"

type patienceKey struct{}

// Patient lets work under the context wait for minutes on a service that is in
// trouble. While it does, it calls report with the reason, from any goroutine,
// so that the trouble can be shown before the work has ended; and with nil when
// the trouble is over.
func Patient(ctx context.Context, report func(error)) context.Context {
	return context.WithValue(ctx, patienceKey{}, report)
}

// PatienceOf returns what Patient was given, and false if the caller wants a prompt answer.
func PatienceOf(ctx context.Context) (report func(error), patient bool) {
	report, patient = ctx.Value(patienceKey{}).(func(error))
	return report, patient
}
