//! Merkle trees. Leaves, inner nodes and the root have labels of their own, and the root also
//! hashes the number of leaves, so a path proves a leaf's position as well as its content.

use serde::{Deserialize, Serialize};

use crate::hash::{Digest, Hasher, Label};

/// The hash of a leaf that holds `content`.
pub fn leaf(content: &[u8]) -> Digest {
    Hasher::new(Label::MerkleLeaf).put(content).finish()
}

fn parent(left: &Digest, right: &Digest) -> Digest {
    Hasher::new(Label::MerkleNode).put(left).put(right).finish()
}

fn root(leaves: u32, top: &Digest) -> Digest {
    Hasher::new(Label::MerkleRoot).number(leaves).put(top).finish()
}

/// The width of each level below the top one. A last node with no sibling moves up unchanged.
fn levels(leaves: u32) -> impl Iterator<Item = u32> {
    std::iter::successors(Some(leaves), |width| Some(width.div_ceil(2))).take_while(|w| *w > 1)
}

/// How many nodes a tree of `leaves` has: the length of [`Tree::nodes`].
pub fn node_count(leaves: u32) -> u64 {
    levels(leaves).map(u64::from).sum::<u64>() + u64::from(leaves > 0)
}

/// Where in [`Tree::nodes`] the siblings of leaf `index` are, from the bottom up.
pub fn sibling_positions(leaves: u32, mut index: u32) -> impl Iterator<Item = u64> {
    let mut start = 0;
    levels(leaves).filter_map(move |width| {
        let position = (index ^ 1 < width).then_some(start + u64::from(index ^ 1));
        start += u64::from(width);
        index /= 2;
        position
    })
}

/// A whole tree.
#[derive(Debug, Clone)]
pub struct Tree {
    leaves: u32,
    nodes: Vec<Digest>,
}

impl Tree {
    /// Builds the tree over leaf hashes, of which there are fewer than 2³².
    pub fn new(mut nodes: Vec<Digest>) -> Self {
        let leaves = nodes.len() as u32;
        for width in levels(leaves) {
            let (pairs, odd) = nodes[nodes.len() - width as usize..].as_chunks();
            let parents = pairs.iter().map(|[left, right]| parent(left, right));
            let next: Vec<_> = parents.chain(odd.iter().copied()).collect();
            nodes.extend(next);
        }
        Self { leaves, nodes }
    }

    /// The root, which commits to every leaf and to their number.
    pub fn root(&self) -> Digest {
        root(self.leaves, self.nodes.last().unwrap_or(&Digest::ZERO))
    }

    /// Every level, from the leaves up.
    pub fn nodes(&self) -> &[Digest] {
        &self.nodes
    }

    /// The proof for leaf `index`, if there is such a leaf.
    pub fn path(&self, index: u32) -> Option<Path> {
        let siblings = sibling_positions(self.leaves, index).map(|at| self.nodes[at as usize]);
        (index < self.leaves).then(|| Path {
            leaves: self.leaves,
            index,
            siblings: siblings.collect(),
        })
    }
}

/// The proof that a leaf is at `index` in a tree.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Path {
    /// How many leaves the tree has.
    pub leaves: u32,
    /// Which of them this is, from 0.
    pub index: u32,
    /// The siblings, from the bottom up.
    pub siblings: Vec<Digest>,
}

impl Path {
    /// Whether the tree with this root has `leaf` at the path's index.
    pub fn proves(&self, leaf: Digest, expected: &Digest) -> bool {
        let mut node = leaf;
        let mut index = self.index;
        let mut siblings = self.siblings.iter();
        for width in levels(self.leaves) {
            if index ^ 1 < width {
                let Some(other) = siblings.next() else { return false };
                node = if index.is_multiple_of(2) {
                    parent(&node, other)
                } else {
                    parent(other, &node)
                };
            }
            index /= 2;
        }
        self.index < self.leaves && siblings.len() == 0 && root(self.leaves, &node) == *expected
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_proves_its_own_leaf_at_its_own_place_and_nothing_else() {
        for count in 0..20u32 {
            let leaves: Vec<_> = (0..count).map(|i| leaf(&i.to_le_bytes())).collect();
            let tree = Tree::new(leaves.clone());
            let root = tree.root();
            assert_eq!(tree.nodes().len() as u64, node_count(count));
            assert_eq!(tree.path(count), None);
            for (index, own) in (0..).zip(leaves) {
                let path = tree.path(index).unwrap();
                assert!(path.proves(own, &root));
                assert!(!path.proves(leaf(b"another"), &root));
                for other in (0..2 * count + 2).filter(|other| *other != index) {
                    assert!(!Path { index: other, ..path.clone() }.proves(own, &root));
                }
                assert!(!Path { leaves: count + 1, ..path.clone() }.proves(own, &root));
                let siblings = [path.siblings.clone(), vec![own]].concat();
                assert!(!Path { siblings, ..path }.proves(own, &root));
            }
        }
    }
}
