package gsi

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Prove signs a challenge, to show that the credential's key is at hand.
func (c *Credential) Prove(challenge []byte) ([]byte, error) {
	digest := sha256.Sum256(challenge)
	return c.Key.Sign(rand.Reader, digest[:], crypto.SHA256)
}

// VerifyProof is Verify for a chain that did not come in a handshake.
func (s *Site) VerifyProof(chain [][]byte, challenge, proof []byte) (Identity, error) {
	identity, err := s.Verify(chain)
	if err != nil {
		return Identity{}, err
	}
	leaf, err := x509.ParseCertificate(chain[0])
	if err == nil {
		algorithm := x509.SHA256WithRSA
		if _, ok := leaf.PublicKey.(*ecdsa.PublicKey); ok {
			algorithm = x509.ECDSAWithSHA256
		}
		err = leaf.CheckSignature(algorithm, challenge, proof)
	}
	if err != nil {
		return Identity{}, fault.Wrap(fault.Unauthenticated, err, "the signature is not by the proxy's key")
	}
	return identity, nil
}
