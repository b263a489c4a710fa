"""Find the people: cut their speech into `segments`, sum the `evidence`, compare and cluster it, and count.

`resegmentation` then finds each person's turns. No step but the count decides anything about people.
"""
