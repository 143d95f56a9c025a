SELECT email FROM members WHERE age > :age;
