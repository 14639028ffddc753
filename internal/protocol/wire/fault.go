package wire

import (
	"errors"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// FromError returns the message for an error, or nil for nil.
func FromError(err error) *Fault {
	if err == nil {
		return nil
	}
	message := fault.Message(err)
	cause := strings.TrimPrefix(strings.TrimPrefix(err.Error(), message), ": ")
	return &Fault{
		Kind:    string(fault.KindOf(err)),
		Message: strings.ToValidUTF8(message, "?"),
		Cause:   strings.ToValidUTF8(cause, "?"),
	}
}

// Err returns the error that the message describes, or nil for nil.
func (x *Fault) Err() error {
	if x == nil {
		return nil
	}
	err := &fault.Error{Kind: fault.Kind(x.GetKind()), Message: x.GetMessage()}
	if x.GetCause() != "" {
		err.Cause = errors.New(x.GetCause())
	}
	return err
}

// ToStatus makes an error fit to return from a gRPC handler, kind included.
func ToStatus(err error) error {
	if err == nil {
		return nil
	}
	plain := status.New(codes.Unknown, strings.ToValidUTF8(err.Error(), "?"))
	detailed, detailErr := plain.WithDetails(FromError(err))
	if detailErr != nil {
		return plain.Err()
	}
	return detailed.Err()
}

// FromStatus undoes ToStatus. Any other failure of a call is an outage.
func FromStatus(err error) error {
	if err == nil {
		return nil
	}
	s := status.Convert(err)
	for _, detail := range s.Details() {
		if f, ok := detail.(*Fault); ok {
			return f.Err()
		}
	}
	if s.Code() == codes.Canceled {
		return fault.New(fault.Interrupted, "the request was cancelled, or the connection to the server was lost")
	}
	return fault.Wrap(fault.Unavailable, errors.New(s.Message()), "the server cannot be reached")
}
