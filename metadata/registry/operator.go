package registry

const operatorSaltKey = "r/operator-salt"

// OperatorSalt is mixed with the authority's key to give the secret of the
// operator's token. It is no secret itself, and is empty until the first rotation.
type OperatorSalt string

// OperatorSalt is replaced to rotate the operator's token.
func (r *Registry) OperatorSalt() Value[OperatorSalt] {
	return Value[OperatorSalt]{r.store, operatorSaltKey}
}
