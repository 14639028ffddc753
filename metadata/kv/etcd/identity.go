package etcd

import (
	"context"
	"crypto/rand"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// identityKey holds random text. It is not among the metadata, so no backup or migration copies it.
const identityKey = "identity"

// Identity returns a text that all who use this prefix of this etcd share, and nobody else has.
func (c *Cluster) Identity(ctx context.Context) (string, error) {
	key, fresh := c.prefix+identityKey, rand.Text()
	reply, err := c.txn(ctx, absent(key), []clientv3.Op{clientv3.OpPut(key, fresh)}, clientv3.OpGet(key))
	if err != nil || reply.Succeeded {
		return fresh, err
	}
	return string(firstValue(reply)), nil
}
