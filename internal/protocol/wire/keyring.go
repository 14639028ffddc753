package wire

import "context"

// Keyring is the Keyring service, here or at the end of a connection.
type Keyring interface {
	Sign(ctx context.Context, request *SignRequest) (*Signature, error)
	CheckPeer(ctx context.Context, request *CheckPeerRequest) (*PeerAccepted, error)
}

// RemoteKeyring is a Keyring at the other end of a connection.
type RemoteKeyring struct{ Client KeyringClient }

// Sign implements Keyring.
func (k RemoteKeyring) Sign(ctx context.Context, request *SignRequest) (*Signature, error) {
	reply, err := k.Client.Sign(ctx, request)
	return reply, FromStatus(err)
}

// CheckPeer implements Keyring.
func (k RemoteKeyring) CheckPeer(ctx context.Context, request *CheckPeerRequest) (*PeerAccepted, error) {
	reply, err := k.Client.CheckPeer(ctx, request)
	return reply, FromStatus(err)
}
