package registry

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"strings"

	"golang.org/x/crypto/argon2"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// passwordHash is in PHC string form, which names its own costs, so they can
// be raised without ending old passwords. It is empty for no password.
type passwordHash string

const (
	hashPrefix = "$argon2id$v=19$"
	costFormat = "m=%d,t=%d,p=%d"
	saltSize   = 16
	keySize    = 32

	// OWASP's minimum for Argon2id.
	newMemoryKiB = 19 << 10
	newPasses    = 2

	// What a stored hash may ask for.
	maxMemoryKiB = 1 << 20
	maxPasses    = 64
)

type argonHash struct {
	memoryKiB, passes uint32
	lanes             uint8
	salt, key         []byte
}

// newArgonHash has a fresh salt, and a key that no password is known to give.
func newArgonHash() argonHash {
	return argonHash{memoryKiB: newMemoryKiB, passes: newPasses, lanes: 1, salt: random(saltSize), key: random(keySize)}
}

func random(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // documented never to fail
	return b
}

func (a argonHash) derive(password string) []byte {
	return argon2.IDKey([]byte(password), a.salt, a.passes, a.memoryKiB, a.lanes, uint32(len(a.key)))
}

func (a argonHash) encode() passwordHash {
	text := base64.RawStdEncoding.EncodeToString
	return passwordHash(fmt.Sprintf(hashPrefix+costFormat+"$%s$%s", a.memoryKiB, a.passes, a.lanes, text(a.salt), text(a.key)))
}

func (h passwordHash) decode() (argonHash, error) {
	var a argonHash
	rest, known := strings.CutPrefix(string(h), hashPrefix)
	if fields := strings.Split(rest, "$"); known && len(fields) == 3 {
		// A field that does not parse fails the comparison below.
		_, _ = fmt.Sscanf(fields[0], costFormat, &a.memoryKiB, &a.passes, &a.lanes)
		a.salt, _ = base64.RawStdEncoding.DecodeString(fields[1])
		a.key, _ = base64.RawStdEncoding.DecodeString(fields[2])
	}
	if a.encode() != h || a.memoryKiB > maxMemoryKiB || a.passes < 1 || a.passes > maxPasses || a.lanes < 1 || len(a.key) < keySize/2 {
		return a, fault.New(fault.Corrupt, "the stored password cannot be read; an administrator must set it again")
	}
	return a, nil
}
