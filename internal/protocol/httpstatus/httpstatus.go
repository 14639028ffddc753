// Package httpstatus turns kinds of error into HTTP statuses, for all that speak HTTP.
package httpstatus

import (
	"net/http"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Exceptions are where one protocol departs from the usual statuses.
type Exceptions map[fault.Kind]int

// Of returns the status for an error. exceptions may be nil.
func Of(err error, exceptions Exceptions) int {
	kind := fault.KindOf(err)
	if status, found := exceptions[kind]; found {
		return status
	}
	switch kind {
	case fault.Unauthenticated:
		return http.StatusUnauthorized
	case fault.Permission:
		return http.StatusForbidden
	case fault.NotFound:
		return http.StatusNotFound
	case fault.Exists, fault.Conflict, fault.NotEmpty:
		return http.StatusConflict
	case fault.Unavailable, fault.Full, fault.Interrupted:
		return http.StatusServiceUnavailable
	case fault.Internal, fault.Corrupt:
		return http.StatusInternalServerError
	default:
		return http.StatusBadRequest
	}
}
